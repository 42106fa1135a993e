openapi: 3.0.3
info:
  title: Trunkline
  version: "1"
  description: >-
    The state, alarms and PBXs of one node. A PBX has the keys of the profile files.
    The admin token allows every operation, and the read-only token every GET.
    The token of one PBX allows getPBX, reroute and setLimits for that PBX.
security:
  - token: []
paths:
  /api/v1/openapi.json:
    get:
      operationId: getOpenAPI
      summary: This document
      responses:
        "200":
          description: The document
          content:
            application/json:
              schema: {type: object}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/state:
    get:
      operationId: getState
      summary: The administrative state and the number of calls
      responses:
        "200": {$ref: "#/components/responses/State"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putState
      summary: Change the administrative state
      description: Unlocking without a valid licence is 409.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/State"}
      responses:
        "200": {$ref: "#/components/responses/State"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/alarms:
    get:
      operationId: getAlarms
      summary: The alarms that are raised, oldest first
      responses:
        "200":
          description: The alarms
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Alarms"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/pbxs:
    get:
      operationId: listPBXs
      summary: A page of PBXs, in the order of their ids
      parameters:
        - name: limit
          in: query
          schema: {type: integer, minimum: 1, maximum: 1000, default: 100}
        - name: after
          in: query
          description: The "next" of the page before.
          schema: {type: string}
        - name: number
          in: query
          description: An international number. Only the PBX that its calls go to is listed.
          schema: {type: string}
        - name: etags
          in: query
          description: Also give the version of each PBX.
          schema: {type: boolean, default: false}
      responses:
        "200":
          description: The page
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Page"}
            application/yaml:
              schema: {$ref: "#/components/schemas/Page"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs:apply":
    post:
      operationId: applyPBXs
      summary: Store and delete many PBXs, all or nothing
      description: Deleting a PBX that does not exist is 404. In YAML, the body may also be PBXs separated by "---" lines.
      parameters:
        - $ref: "#/components/parameters/DryRun"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Batch"}
          application/yaml:
            schema: {$ref: "#/components/schemas/Batch"}
      responses:
        "200":
          description: Every change is on disk and in force, unless this was a dry run
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Applied"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}":
    parameters:
      - $ref: "#/components/parameters/ID"
    get:
      operationId: getPBX
      summary: One PBX
      parameters:
        - $ref: "#/components/parameters/IfNoneMatch"
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        "304": {description: The PBX has not changed}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putPBX
      summary: Create or replace a PBX
      description: The id may be left out of the body. A series, identity or source that another PBX holds is 409.
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfNoneMatch"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/PBX"}
          application/yaml:
            schema: {$ref: "#/components/schemas/PBX"}
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        "201": {$ref: "#/components/responses/PBX"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deletePBX
      summary: Delete a PBX and its token
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
      responses:
        "204": {description: The PBX is deleted}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}/blocked":
    parameters:
      - $ref: "#/components/parameters/ID"
    put:
      operationId: blockPBX
      summary: Block or unblock a PBX
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
      requestBody: {$ref: "#/components/requestBodies/Blocking"}
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}/routes/{route}/blocked":
    parameters:
      - $ref: "#/components/parameters/ID"
      - name: route
        in: path
        required: true
        schema: {type: string}
    put:
      operationId: blockRoute
      summary: Block or unblock a route
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
      requestBody: {$ref: "#/components/requestBodies/Blocking"}
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}/rerouting":
    parameters:
      - $ref: "#/components/parameters/ID"
    put:
      operationId: reroute
      summary: Flip the switch of bulk rerouting
      description: Only the admin token can change the target.
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Rerouting"}
          application/yaml:
            schema: {$ref: "#/components/schemas/Rerouting"}
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}/limits":
    parameters:
      - $ref: "#/components/parameters/ID"
    put:
      operationId: setLimits
      summary: Replace the enterprise's own admission limits
      description: A limit that is left out is the operator's. One above the operator's is 422.
      parameters:
        - $ref: "#/components/parameters/DryRun"
        - $ref: "#/components/parameters/IfMatch"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Limits"}
          application/yaml:
            schema: {$ref: "#/components/schemas/Limits"}
      responses:
        "200": {$ref: "#/components/responses/PBX"}
        default: {$ref: "#/components/responses/Problem"}
  "/api/v1/pbxs/{id}/token":
    parameters:
      - $ref: "#/components/parameters/ID"
    post:
      operationId: issueToken
      summary: Issue the PBX a token, in place of any that it had
      responses:
        "200":
          description: The token, which is never shown again
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Token"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: revokeToken
      summary: Revoke the PBX's token
      responses:
        "204": {description: The PBX has no token}
        default: {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    ID:
      name: id
      in: path
      required: true
      schema: {type: string}
    DryRun:
      name: dry_run
      in: query
      description: Check everything and respond as usual, but change nothing.
      schema: {type: boolean}
    IfMatch:
      name: If-Match
      in: header
      description: The ETag that the PBX must have, or * for any. Otherwise the response is 412.
      schema: {type: string}
    IfNoneMatch:
      name: If-None-Match
      in: header
      description: An ETag that the PBX must not have, or * if it must not exist.
      schema: {type: string}
  requestBodies:
    Blocking:
      required: true
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Blocking"}
        application/yaml:
          schema: {$ref: "#/components/schemas/Blocking"}
  responses:
    State:
      description: The state
      content:
        application/json:
          schema: {$ref: "#/components/schemas/State"}
    PBX:
      description: The PBX as it is stored
      headers:
        ETag:
          schema: {type: string}
      content:
        application/json:
          schema: {$ref: "#/components/schemas/PBX"}
        application/yaml:
          schema: {$ref: "#/components/schemas/PBX"}
    Problem:
      description: A refusal (RFC 9457)
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
  schemas:
    # The node adds PBX, which it makes from the keys of the profile files.
    State:
      type: object
      required: [state]
      properties:
        state: {type: string, enum: [locked, unlocked, shutting_down]}
        calls: {type: integer, readOnly: true}
    Alarms:
      type: object
      properties:
        alarms:
          type: array
          items:
            type: object
            properties:
              id: {type: string}
              severity: {type: string}
              text: {type: string}
              raised_at: {type: string, format: date-time}
    Page:
      type: object
      properties:
        pbxs:
          type: array
          items: {$ref: "#/components/schemas/PBX"}
        etags:
          type: array
          description: The version of each PBX, if it was asked for.
          items: {$ref: "#/components/schemas/Tag"}
        next: {type: string, description: Absent on the last page.}
    Batch:
      type: object
      properties:
        pbxs:
          type: array
          items: {$ref: "#/components/schemas/PBX"}
        delete:
          type: array
          items: {type: string}
        etags:
          type: array
          description: The versions that the changes must find.
          items: {$ref: "#/components/schemas/Tag"}
    Tag:
      type: object
      required: [id]
      properties:
        id: {type: string}
        etag: {type: string, description: Absent for a PBX that must not exist.}
    Applied:
      type: object
      properties:
        stored: {type: integer}
        deleted: {type: integer}
        dry_run: {type: boolean}
    Blocking:
      type: object
      required: [blocked]
      properties:
        blocked: {type: boolean}
    Rerouting:
      type: object
      required: [active]
      properties:
        active: {type: boolean}
        target: {type: string}
    Limits:
      type: object
      properties:
        total: {type: integer, minimum: 0}
        originating: {type: integer, minimum: 0}
        terminating: {type: integer, minimum: 0}
    Token:
      type: object
      properties:
        token: {type: string}
    Problem:
      type: object
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        code: {type: string, enum: [not_found, unreadable, exists, changed, read_only, unavailable]}
        errors:
          type: array
          items:
            type: object
            properties:
              index: {type: integer, description: The position in a batch. Deletions count on from the last PBX.}
              pbx: {type: string}
              field: {type: string}
              cause: {type: string}
              conflict: {type: boolean, description: Another PBX holds what the field claims.}

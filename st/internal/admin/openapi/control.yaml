paths:
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The node at a glance
      responses:
        "200":
          description: The status
          content:
            application/json:
              schema: {$ref: "#/components/schemas/NodeStatus"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/history:
    get:
      operationId: getHistory
      summary: The traffic of each second of the last 15 minutes, oldest first
      parameters:
        - name: after
          in: query
          description: Only samples that are later than this.
          schema: {type: string, format: date-time}
      responses:
        "200":
          description: The samples
          content:
            application/json:
              schema:
                type: object
                properties:
                  samples: {type: array, items: {$ref: "#/components/schemas/Sample"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls:
    get:
      operationId: listCalls
      summary: The calls in progress, newest first
      parameters:
        - {name: pbx, in: query, description: The id of their PBX., schema: {type: string}}
        - {name: number, in: query, description: "Any part of a number in From or To of either leg, its national form, or a prefix that ends in *.", schema: {type: string}}
        - {$ref: "#/components/parameters/Rows"}
      responses:
        "200":
          description: The calls, without their legs
          content:
            application/json:
              schema: {$ref: "#/components/schemas/CallList"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}:
    parameters:
      - name: id
        in: path
        required: true
        description: The call's id, or the Call-ID of either leg. A Call-ID that several calls have is 409.
        schema: {type: string}
    get:
      operationId: getCall
      summary: A call and its legs
      responses:
        "200":
          description: The call
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Call"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: hangUp
      summary: End a call
      description: An answered call gets BYE on both legs, and any other 480 and CANCEL.
      responses:
        "204": {description: The call has ended}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/routes:
    get:
      operationId: listRoutes
      summary: PBXs in service with the state of their routes, in the order of their ids
      parameters:
        - {name: pbx, in: query, description: The id of one PBX., schema: {type: string}}
        - name: search
          in: query
          description: Part of an id, identity or main number, or a whole number in a series.
          schema: {type: string}
        - name: state
          in: query
          description: Only PBXs that have a route in this state.
          schema: {$ref: "#/components/schemas/RouteState"}
        - {$ref: "#/components/parameters/Rows"}
        - {name: after, in: query, description: The "next" of the page before., schema: {type: string}}
      responses:
        "200":
          description: The page
          content:
            application/json:
              schema:
                type: object
                properties:
                  pbxs: {type: array, items: {$ref: "#/components/schemas/Trunk"}}
                  next: {type: string, description: Empty on the last page.}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/pbxs/{id}/routes/{route}/guard:
    parameters:
      - {$ref: "#/components/parameters/ID"}
      - {name: route, in: path, required: true, schema: {type: string}}
    delete:
      operationId: clearGuard
      summary: End a route's error guard, if it has one
      responses:
        "204": {description: The route is not in error guard}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the node's files again, all or nothing
      description: Faulty files are 422, with every fault on a line of "detail".
      responses:
        "200":
          description: What the node has taken up
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Reloaded"}
        default: {$ref: "#/components/responses/Problem"}
components:
  parameters:
    Rows:
      name: limit
      in: query
      schema: {type: integer, minimum: 1, maximum: 1000, default: 100}
  schemas:
    NodeStatus:
      type: object
      properties:
        version: {type: string}
        domain: {type: string}
        node: {type: string, description: "cluster.node, or else the host's name."}
        state: {type: string, enum: [locked, unlocked, shutting_down]}
        started_at: {type: string, format: date-time}
        calls: {type: integer}
        licensed_calls: {type: integer}
        pbxs: {type: integer}
        shards: {type: integer}
        listeners: {type: array, items: {type: string}}
        alarms: {$ref: "#/components/schemas/Alarms/properties/alarms"}
        cluster: {type: string, enum: ["off", up, down]}
        store: {type: string, enum: [embedded, files, hss], description: "profiles.source. The API cannot change PBXs that are in files."}
        role: {type: string, enum: [admin, reader], description: That of the request's token.}
        call_rate: {type: number, nullable: true, description: New calls a second in the last minute.}
        answer_ratio: {type: number, nullable: true, description: The answered share of the calls whose set-up ended in the last minute.}
        setup_ms: {type: number, nullable: true, description: The median set-up time in the last minute.}
    Sample:
      type: object
      properties:
        at: {type: string, format: date-time}
        call_rate: {type: number}
        calls: {type: integer}
        answer_ratio: {type: number, nullable: true}
        setup_p50_ms: {type: number, nullable: true}
        setup_p95_ms: {type: number, nullable: true}
    CallList:
      type: object
      properties:
        calls: {type: array, items: {$ref: "#/components/schemas/Call"}}
        total: {type: integer, description: How many match.}
        more: {type: boolean, description: The limit left some out.}
    Call:
      type: object
      properties:
        id: {type: string, description: It holds on this node until the call ends or moves.}
        pbx: {type: string}
        case: {type: string, enum: [terminating, originating, diverted]}
        state: {type: string, enum: [ringing, answered]}
        from: {type: string, description: The number in the caller's From or else its URI.}
        to: {type: string, description: The same for To.}
        call_id: {type: string, description: That of the caller's leg.}
        began_at: {type: string, format: date-time, description: For a call that was restored it is the time of the answer.}
        route: {type: string, description: The id of the route to the PBX if it is known.}
        legs: {type: array, items: {$ref: "#/components/schemas/CallLeg"}}
    CallLeg:
      type: object
      properties:
        side: {type: string, enum: [caller, callee]}
        call_id: {type: string}
        local: {type: string}
        remote: {type: string}
        target: {type: string}
        routes: {type: array, items: {type: string}}
    RouteState: {type: string, enum: [ready, guarded, unregistered, blocked]}
    Trunk:
      type: object
      properties:
        id: {type: string}
        identity: {type: string}
        main_number: {type: string}
        dynamic: {type: boolean}
        blocked: {type: boolean}
        rerouting:
          type: object
          nullable: true
          properties:
            active: {type: boolean}
            target: {type: string}
        admission:
          type: object
          description: The PBX's calls on this node and the limits in force.
          properties:
            originating: {type: integer}
            terminating: {type: integer}
            limits:
              type: object
              properties:
                total: {type: integer, nullable: true}
                originating: {type: integer, nullable: true}
                terminating: {type: integer, nullable: true}
        routes: {type: array, items: {$ref: "#/components/schemas/TrunkRoute"}}
        incomplete: {type: boolean, description: The store did not give the limits and the rerouting.}
    TrunkRoute:
      type: object
      properties:
        id: {type: string}
        via: {type: array, items: {type: string}}
        standby: {type: boolean}
        state: {$ref: "#/components/schemas/RouteState"}
        guarded_until: {type: string, format: date-time, nullable: true, description: Null too for a guard that does not end by itself.}
        registration:
          type: object
          nullable: true
          properties:
            contacts: {type: array, items: {type: string}}
            expires_at: {type: string, format: date-time}
    Reloaded:
      type: object
      properties:
        pbxs: {type: integer}
        changed: {type: array, items: {type: string}, description: Keys of the node file that have taken effect.}
        needs_restart: {type: array, items: {type: string}}
        warnings: {type: array, items: {type: string}}
        added_pbxs: {type: array, items: {type: string}}
        changed_pbxs: {type: array, items: {type: string}}
        removed_pbxs: {type: array, items: {type: string}}

paths:
  /api/v1/trace:
    get:
      operationId: trace
      summary: Both legs of the calls that begin from now on
      description: >-
        For the admin token alone, and audited. Each line is an event: first a start, then messages,
        decisions and ticks, and last an end. With 8 traces running the response is 429.
      parameters:
        - $ref: "#/components/parameters/TracedPBX"
        - $ref: "#/components/parameters/TracedNumber"
        - name: seconds
          in: query
          schema: {type: integer, minimum: 1, maximum: 3600, default: 300}
        - name: calls
          in: query
          description: The trace takes so many calls, and ends when they have.
          schema: {type: integer, minimum: 1, maximum: 10000, default: 100}
      responses:
        "200":
          description: The events, one a line
          content:
            application/x-ndjson:
              schema: {$ref: "#/components/schemas/TraceEvent"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/failures:
    get:
      operationId: listFailures
      summary: The latest failed calls, newest first
      parameters:
        - $ref: "#/components/parameters/TracedPBX"
        - $ref: "#/components/parameters/TracedNumber"
        - name: limit
          in: query
          schema: {type: integer, minimum: 1, maximum: 2000, default: 100}
      responses:
        "200":
          description: The failures, without their events
          content:
            application/json:
              schema:
                type: object
                properties:
                  failures: {type: array, items: {$ref: "#/components/schemas/Failure"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/failures/{id}:
    get:
      operationId: getFailure
      summary: A failed call, with the events of its ladder
      parameters:
        - name: id
          in: path
          required: true
          schema: {type: string}
      responses:
        "200":
          description: The failure
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Failure"}
        default: {$ref: "#/components/responses/Problem"}
components:
  parameters:
    TracedPBX:
      name: pbx
      in: query
      description: The id of the call's PBX.
      schema: {type: string}
    TracedNumber:
      name: number
      in: query
      description: The number of either party, or a prefix that ends in *.
      schema: {type: string}
  schemas:
    TraceEvent:
      type: object
      required: [kind, at]
      properties:
        kind: {type: string, enum: [start, message, decision, tick, end]}
        at: {type: string, format: date-time}
        call: {type: string, description: "The caller's Call-ID, on both legs."}
        direction: {type: string, enum: [in, out]}
        leg: {type: string, enum: [caller, callee]}
        peer: {type: string}
        local: {type: string}
        transport: {type: string, enum: [udp, tcp, tls]}
        label: {type: string, description: "The method, or the code and reason."}
        text: {type: string}
        raw: {type: string, format: byte, description: "The exact bytes of a message that is not UTF-8."}
        step: {type: string}
        outcome: {type: string, enum: [passed, changed, refused, diverted, skipped, failed]}
        detail: {type: string}
        reason: {type: string, enum: [time, calls, bytes, stopped], description: "Why the trace ended."}
        dropped: {type: integer, description: "How many events the trace may have missed."}
    Failure:
      type: object
      properties:
        id: {type: string}
        at: {type: string, format: date-time}
        pbx: {type: string}
        case: {type: string}
        from: {type: string}
        from_name: {type: string}
        to: {type: string}
        call_id: {type: string}
        status: {type: integer, description: "200 for a call that failed after its answer."}
        reason: {type: string}
        cause: {type: string}
        text: {type: string}
        step: {type: string, description: "The service that refused the call, if one did."}
        rule: {type: string}
        events: {type: array, items: {$ref: "#/components/schemas/TraceEvent"}}

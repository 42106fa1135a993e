paths:
  /api/v1/explain:
    post:
      operationId: explainCall
      summary: What the node would do with a call, and why
      description: It sends nothing and changes nothing, so the read-only token may use it. A call that would be refused is still 200.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ExplainQuestion"}
      responses:
        "200":
          description: The explanation
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Explanation"}
        default: {$ref: "#/components/responses/Problem"}
components:
  schemas:
    ExplainQuestion:
      type: object
      description: A call, by from and to or else by its message.
      additionalProperties: false
      properties:
        from: {type: string, description: A number or URI. An anonymous call needs none.}
        to: {type: string, description: A number or URI.}
        direction: {type: string, description: "terminating or originating. The default is worked out from the numbers."}
        pbx: {type: string, description: The id of the PBX that the IMS core says it serves.}
        anonymous: {type: boolean}
        message: {type: string, description: "A whole request, in place of the keys above."}
        at: {type: string, description: "When the call is made, in RFC 3339, or else in the node's own zone. The default is now."}
        source: {type: string, description: "An IP address, with or without a port. The default is a trusted peer."}
        answer: {type: string, description: "How each attempt is answered, separated by commas: a code, busy, no-answer, timeout or 302:NUMBER."}
        verbose: {type: boolean, description: Also give the steps that had no say.}
    Explanation:
      type: object
      required: [pbx, case, request, at, source, steps, result, notes]
      properties:
        pbx: {type: string, description: Empty if the call has none.}
        case: {type: string, description: "terminating, originating or diverted; empty if the request did not reach the services."}
        request: {type: string, description: The request that was put in.}
        at: {type: string, format: date-time}
        source: {type: string}
        steps:
          type: array
          items:
            type: object
            required: [step, outcome, detail, changes]
            properties:
              step: {type: string}
              outcome: {type: string, enum: [passed, changed, refused, diverted, skipped]}
              detail: {type: string}
              changes:
                type: array
                description: Lines of the request, after "- " if they went and "+ " if they came.
                items: {type: string}
        result:
          type: object
          required: [sent, status, reason, cause, text, next_hop, message]
          properties:
            sent: {type: boolean, description: A request would leave.}
            status: {type: integer, description: "Of the caller's final response; 0 if a request would leave."}
            reason: {type: string}
            cause: {type: string, description: Of a refusal of the node's own.}
            text: {type: string, description: That refusal's Warning.}
            next_hop: {type: string}
            message: {type: string, description: "The request that would leave, or the response."}
        notes:
          type: array
          description: What was assumed, and what cannot be known.
          items: {type: string}

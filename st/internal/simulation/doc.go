// Package simulation tests the engine and the services with whole calls between
// autonomous agents, on a faulty network in virtual time. A seed decides
// everything: the node, its peers, the network and the calls.
//
//	go test ./st/internal/simulation                          thousands of seeds
//	go test ./st/internal/simulation -v -seed 17              one, with its trace
//	go test ./st/internal/simulation -v -seed 17 -call 2      one call's messages in full
//	go test ./st/internal/simulation -v -run Soak -soak -timeout 1h
//
// # What must hold
//
// The agents check each message as it comes. Besides that, the ends agree:
//
//   - Every request gets one final response. It is the far end's own, or one of
//     the node's for which the run shows a cause.
//   - When one end leaves a dialog, the other follows: within seconds if the
//     network did not touch the call, or else within four timeouts.
//   - No answered call ends unless a user hangs up, the node is locked, or it
//     reaches the maximum length.
//   - Whenever neither end is changing the session, both have the same version.
//
// Three worlds in four have services, which must do their work too:
//
//   - A PBX never has more calls than its limits, by the node's count or by the
//     wire's. A call is refused only if enough others may be up, and every
//     count is zero at the end.
//   - A barred call reaches no callee, and a barred diversion no target.
//   - An identity that is withheld from a PBX is in no message to it, and one
//     that OIR or TIR restricts goes nowhere without its Privacy header.
//   - A call leaves with its number normalized, and by its pre-selected carrier
//     until that is congested.
//   - A call is diverted when its PBX has a rule for what happened, and only
//     then, with the right cause and target, and with a 181 only if so set.
//   - Advice of charge goes only to a PBX that subscribes. Each answered call of
//     its ends with a total, and every charge fits the clock and the add-ons.
//   - Each INVITE that the node takes on for a PBX is charged once: with a Start,
//     any Interims and a Stop if it is answered, or else with an Event. A diverted
//     call has two such legs. None is open at the end.
//   - An announcement comes only before a refusal or a diversion, which happens
//     just the same if the H.248 server is slow, full, failing or silent. Neither
//     the node nor the server holds a media resource at the end.
//
// A call is excused from agreeing, but not from the checks on each message,
// from the moment that the run records one of three facts:
//
//   - An end has vanished.
//   - A message that is repeated until its reply went unanswered for 64*T1,
//     though every sender kept to its schedule and every receiver replied to
//     each copy, so that only the network can be to blame.
//   - The node refused one copy of an INVITE without keeping state, while it
//     was locked or overloaded, and took a later copy (RFC 3261 §8.2.7).
//
// A PRACK and a session refresh each fit several round trips into one timeout,
// which for a refresh may be only 15 s. One that is overdue is excused, and the
// call with it, if during the wait the call's packets were lost or held up at
// least three times, or its connection was cut.
//
// Once the agents are done, the node must free everything within two timeouts,
// or within a few minutes after an excused call. It may keep until the maximum
// length only an excused call whose end it was never told of.
//
// # Adding a service
//
// Write its settings in services_test.go, have calls_test.go make calls that meet
// it, and add its refusal to gates in outcome_test.go. A service that sends a
// call elsewhere changes the call's destinations. The test fails unless each
// refusal occurs.
package simulation

// Package b2bua is a back-to-back user agent: it answers a request as a user
// agent server, sends it on as a client, and joins the two legs into a call.
// A [Policy] decides where each call goes and what its messages say. The
// package knows nothing of IMS.
//
// Each leg has its own Call-ID, tags, Via, Contact, CSeq, RSeq and route set.
// All else crosses byte for byte unless the policy edits it.
//
// An [Engine] belongs to one shard. It does no I/O, reads no clock and, once
// warm, does not allocate. It is a transport.Handler, and a *transport.Loop is
// its [Network]; a simulation can stand in for the loop.
//
// For media of its own, such as an announcement, a program can answer a parked
// call itself ([Engine.AnswerParked]) and call a media server ([Engine.Place]).
// A placed call allocates, has one leg, and is not ended by [Engine.Clear].
//
// In an answered call, a policy can send an INFO ([Call.Remind], [Call.Inform]),
// take one ([Call.Absorb]), and add a body to the BYE or its 200 ([Call.WantFarewell]).
//
// An answered call can be saved ([Call.Save]) and go on in another engine
// ([Engine.Restore]), which learns of it through [Policy.Stray].
//
// Inside, a call has three kinds of parts:
//
//	call ─┬─ bridge: a dialog with the caller and its twin with the callee;
//	      │          one for each early dialog, and then only the one that answered
//	      └─ relay:  a server transaction on one leg and its client transaction
//	                 on the other; the initial request's is the call's setup
//
// A call that is over stays until its relays and subscriptions have ended.
package b2bua

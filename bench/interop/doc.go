// Package interop tests the Trunkline binary against programs that we did not
// write: SIPp, Kamailio, baresip, dnsmasq, freeDiameter, Redis and tshark, all
// on loopback or in a network namespace of their own.
//
//	go test -tags interop -count=1 -v ./bench/interop
//
// The tests fail, naming the Debian packages, if one of those programs is
// missing. They also need leave to capture on the loopback interface and to
// make a network namespace, which root has.
package interop

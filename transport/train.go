package transport

import "github.com/trunkline-sip/trunkline/parser"

// Under overload most of what a node sends is refusals, often of one size and
// to one peer. A run of such datagrams passes the kernel's stack as one train
// (UDP segmentation offload), and arrives as ordinary datagrams. At other times
// there are no trains, since a capture on this host shows each as one packet.
const (
	maxTrainLength   = 48
	maxTrainDatagram = 1200 // a segment must fit the path's MTU
)

// joinTrain adds a datagram to the entry that was queued last, if it can.
func (s *udpSocket) joinTrain(datagram []byte, to *parser.Flow) bool {
	if s.queued == 0 || s.noTrains || len(datagram) > maxTrainDatagram {
		return false
	}
	last := s.queued - 1
	h, p, length := &s.out.headers[last], &s.out.packets[last], s.lengths[last]
	if s.flows[last] != *to || length == maxTrainLength || len(p.data) != length*len(datagram) {
		return false
	}
	train := p.data[:len(p.data)+len(datagram)]
	if &train[len(p.data)] != &datagram[0] { // another socket's datagram lies between them
		return false
	}
	if p.attach(h, train); length == 1 {
		p.addSegmentSize(h, len(datagram))
	}
	s.lengths[last]++
	return true
}

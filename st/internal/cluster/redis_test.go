package cluster

import (
	"context"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
)

func TestEachSixteenthOfTheSlotsHasABucket(t *testing.T) {
	server := redistest.Start(t, "--cluster-enabled", "yes")
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{server.Addr()}, ForceSingleClient: true, DisableCache: true})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for bucket, tag := range hashTags {
		slot, err := client.Do(ctx, client.B().ClusterKeyslot().Key("name:{"+tag+"}:call").Build()).AsInt64()
		if err != nil || int(slot)/1024 != bucket {
			t.Errorf("bucket %d has slot %d, %v", bucket, slot, err)
		}
	}
}

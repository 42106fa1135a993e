FUZZTIME ?= 60s

.PHONY: build dist demo test lint interop bench simulate soak fuzz clean

build:
	CGO_ENABLED=0 go build -trimpath -o bin/trunkline ./cmd/trunkline

# Archives and Debian packages, in dist/. VERSION=1.2.0 overrides git's.
dist:
	cmd/trunkline/packaging/build dist amd64 arm64

demo: build
	@bin/trunkline demo

# The packages whose tests have goroutines that share memory. The rest run on one, and the detector only slows them.
CONCURRENT = ./transport ./st $(addprefix ./st/internal/,admin audit charging/... cluster diameter hss logging probe \
	registrar rf service/admission service/ratelimit sh spool state store trace)

# Allocations cannot be counted under the race detector, so RACE=1 adds a pass.
test:
	go test ./...
ifeq ($(RACE),1)
	CGO_ENABLED=1 go test -race -vet=off $(CONCURRENT)
endif

lint:
	@unformatted=$$(gofmt -l .) && test -z "$$unformatted" || { echo "run gofmt -w on:" $$unformatted; exit 1; }
	go vet -tags interop ./...
	CGO_ENABLED=0 GOARCH=arm64 go build ./parser/... ./transport
	@command -v golangci-lint >/dev/null || { echo "golangci-lint is missing: .ci/run shows how to install it"; exit 1; }
	golangci-lint run

# Names the Debian packages that it needs, if any is missing.
interop:
	go test -tags interop -count=1 -v ./bench/interop

# For a short run: make bench BENCHFLAGS='-rounds 1 -duration 2s'
bench: build
	go run ./bench/cmd/compare $(BENCHFLAGS)

# For a short run: make soak SOAKFLAGS='-duration 1m'
soak: build
	go run ./bench/cmd/soak $(SOAKFLAGS)

simulate:
	go test -count=1 -timeout 60m -v ./st/internal/simulation -run TestSoak -soak

fuzz:
	@set -e; for package in ./parser ./fuzz ./st/internal/h248 ./st/internal/spool ./st/internal/service/aoc ./st/internal/conformance; do \
		listed=$$(go test -list '^Fuzz' $$package) || { echo "$$listed"; exit 1; }; \
		for target in $$(echo "$$listed" | grep '^Fuzz'); do \
			echo "$$target for $(FUZZTIME)"; \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 30x $$package; \
		done; \
	done

clean:
	rm -rf bin dist

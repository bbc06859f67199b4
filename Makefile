TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
PRIVILEGED := $(CURDIR)/scripts/privileged
MANETLAB := "$(PRIVILEGED)" "$(TARGET_DIR)/release/manetlab"

# Cargo builds as the user, and only the tests themselves get privilege.
CARGO_TEST := cargo test --locked --config 'target."cfg(unix)".runner = ["$(PRIVILEGED)"]'

.PHONY: build demo test bench lint tools

build: tools
	cargo build --locked --release

demo: build
	@$(MANETLAB) demo

test: tools
	@scripts/install-packages curl traceroute
	cargo build --locked
	$(CARGO_TEST)

bench: build
	@scripts/install-packages babeld ethtool iperf3
	@$(MANETLAB) bench $(MEASURES)

lint: tools
	@scripts/install-packages shellcheck
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	shellcheck .ci/run scripts/*

# What the build and the lab need.
tools:
	@scripts/install-packages gcc libc6-dev iproute2 iputils-ping nftables util-linux

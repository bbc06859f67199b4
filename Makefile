TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
PRIVILEGED := $(CURDIR)/scripts/privileged
MANETLAB := "$(PRIVILEGED)" "$(TARGET_DIR)/release/manetlab"

# Cargo builds as the user, and only the tests themselves get privilege.
CARGO_TEST := cargo test --locked --config 'target."cfg(unix)".runner = ["$(PRIVILEGED)"]'

# The suites besides the simulator's and the guest's.
SUITES := layers e2e $(sort $(basename $(notdir $(wildcard */tests/*.rs))))

# In a directory of its own it does not hold the lock that the tests' builds need.
CLIPPY := cargo clippy --locked --target-dir "$(TARGET_DIR)/lint"

ARCHS := amd64 arm64 armhf
DEBS := $(abspath $(TARGET_DIR))/debian

# A checker that no small package has.
fetched = $$(scripts/fetch-tool $(1) "$(TARGET_DIR)/tools")

GUEST_SECONDS := 1500
GUEST = "timeout", "$(GUEST_SECONDS)", "$(abspath $(TARGET_DIR))/debug/manetlab", "guest", "--"
LINT_PACKAGES := cppcheck lua-check shellcheck
BUSYBOX := $(if $(shell command -v busybox),,busybox)
TEST_PACKAGES := $(BUSYBOX) bind9-dnsutils curl cyclonedds-tools dnsmasq-base ethtool gpsd graphviz iptables libxml2-utils procps systemd tmux traceroute tshark ufw
GUEST_PACKAGES := $(BUSYBOX) cpio iw kmod qemu-system-x86 wpasupplicant xz-utils zstd

# Both builds of manetlab look here for it. ns-3's own headers are not held to these warnings.
NS3 := $(TARGET_DIR)/manetlab-ns3
NS3_PACKAGES := g++ libns3-dev
NS3_FLAGS := -std=c++17 -O2 -Wall -Wextra -Wpedantic -Wshadow -Wconversion
NS3_LIBRARIES := $(addprefix -lns3-,wifi propagation mobility network core)

.PHONY: build deb ns3 demo test test-wired test-sim test-programs test-wifi test-package bench papers soak chaos fuzz lint checkers tools

build: tools
	cargo build --locked --release

deb: tools
	@for arch in $(ARCHS); do packaging/build-deb "$$arch" "$(DEBS)" || exit; done

# For `--on ns3`. It links to ns-3, which is GPL-2.0-only, so it stays out of the packages.
ns3: $(NS3)

$(NS3): lab/ns3/main.cc $(wildcard lab/ns3/*.h)
	@scripts/install-packages $(NS3_PACKAGES)
	@mkdir -p "$(@D)"
	$(CXX) $(NS3_FLAGS) lab/ns3/main.cc $(NS3_LIBRARIES) -o "$@"

# ns-3's own AODV, which `make papers` checks the simulator's against.
$(NS3)-aodv: lab/ns3/aodv.cc
	@scripts/install-packages $(NS3_PACKAGES)
	@mkdir -p "$(@D)"
	$(CXX) $(NS3_FLAGS) $< -lns3-aodv -lns3-internet $(NS3_LIBRARIES) -o "$@"

demo: build
	@$(MANETLAB) demo

# The simulator's tests run in virtual time, so they take the processor time that the others leave.
test: tools
	cargo test --locked --no-run
	nice -n 19 $(MAKE) test-sim >"$(TARGET_DIR)/test-sim.log" 2>&1 & \
		$(MAKE) test-programs test-wifi; others=$$?; wait $$!; sim=$$?; \
		cat "$(TARGET_DIR)/test-sim.log"; exit $$((others | sim))

test-wired: test-programs test-sim

test-sim: tools
	cargo test --locked --test sim
	cargo test --locked --doc

# Tests of real daemons mostly wait, so more run at once than there are processors.
test-programs: tools ns3
	@scripts/install-packages $(TEST_PACKAGES)
	@scripts/unpack-packages "$(TARGET_DIR)/avahi" avahi-daemon avahi-utils dbus
	PATH="$$(dirname "$(call fetched,promtool)"):$$PATH" \
		RUST_TEST_THREADS=$${RUST_TEST_THREADS:-$$(($$(nproc) + 3))} \
		$(CARGO_TEST) --lib --bins $(addprefix --test ,$(SUITES))

# Without a guest kernel these are skipped, loudly, except in CI.
test-wifi: tools
	cargo build --locked --bins --test wifi
	@if [ "$$(uname -m)" = x86_64 ] && scripts/install-packages $(GUEST_PACKAGES) && "$(TARGET_DIR)/debug/manetlab" guest; then \
		scripts/unpack-packages "$(TARGET_DIR)/network-manager" dbus network-manager && \
		cargo test --locked --config 'target."cfg(unix)".runner = [$(GUEST)]' \
			--test wifi -- --test-threads=1 --color=never $(FILTER); \
	else \
		echo "*** THE WI-FI TESTS DID NOT RUN: no guest kernel can be had here. ***" >&2; \
		test -z "$$CI"; \
	fi

# The packages, and then the one for amd64 on three clean systems in a guest.
test-package: GUEST_SECONDS := 3600
test-package: deb
	@for package in "$(DEBS)"/*.deb; do packaging/check-deb "$$package" || exit; done
	@scripts/install-packages $(GUEST_PACKAGES)
	packaging/make-root "$(TARGET_DIR)/debian-12"
	cargo build --locked --bins --test package
	cargo test --locked --test package --config 'target."cfg(unix)".runner = [$(GUEST), "env", "SYSTEM_ROOT=$(abspath $(TARGET_DIR))/debian-12", "PACKAGE='"$$(packaging/build-deb amd64 "$(DEBS)")"'"]' \
		-- --nocapture --color=never

bench: build ns3
	@scripts/install-packages babeld batctl ethtool iperf3 $(GUEST_PACKAGES)
	@$(MANETLAB) bench $(MEASURES) $(addprefix --protocol=,$(PROTOCOLS)) $(addprefix --seeds=,$(SEEDS))

papers: tools $(NS3)-aodv
	cargo build --locked --profile papers --package manetlab --bin manetlab
	@"$(TARGET_DIR)/papers/manetlab" papers --plots docs/papers $(EXPERIMENTS)

soak: build
	@$(MANETLAB) soak

chaos: tools
	SEEDS=10000 cargo test --locked --test sim chaos::traffic
	SEEDS=400 cargo test --locked --test sim random::
	SEEDS=4 cargo test --locked --test sim radios::energy_fair -- --nocapture

# Ten minutes for each target.
fuzz: tools
	@scripts/install-packages g++
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	for target in $$(cargo fuzz list); do \
		cargo fuzz run --sanitizer none --debug-assertions "$$target" -- -dict=fuzz/words.dict -max_total_time=600 -timeout=10 || exit; \
	done

lint: tools
	@scripts/install-packages $(LINT_PACKAGES) $(NS3_PACKAGES)
	cargo fmt --check
	$(CLIPPY) --all-targets -- -D warnings
	$(CLIPPY) --test wifi --test package -- -D warnings
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	$(CLIPPY) --manifest-path fuzz/Cargo.toml --no-default-features -- -D warnings
	shellcheck .ci/run scripts/* lab/src/guest/*.sh tests/package/*.sh packaging/*-* packaging/debian/p*
	$(CXX) $(NS3_FLAGS) -Werror -fsyntax-only lab/ns3/*.cc
	cppcheck --quiet --error-exitcode=1 --enable=warning,style,performance,portability --std=c++17 --language=c++ --library=posix lab/ns3/*.cc
	cd wireshark && luacheck --quiet manet.lua
	"$(call fetched,lua-language-server)" --check wireshark --checklevel Warning
	"$(call fetched,tsc)" --noEmit --allowJs --checkJs --strict --target es2023 lab/src/output/replay.js
	NODE_PATH="$(TARGET_DIR)/tools/eslint/lib/node_modules" "$(call fetched,eslint)" --config lab/eslint.config.cjs lab/src/output/replay.js

# All that `lint` and `test` would install.
checkers: tools
	@scripts/install-packages $(LINT_PACKAGES) $(NS3_PACKAGES) $(TEST_PACKAGES) $(GUEST_PACKAGES)
	@: "$(call fetched,promtool)" "$(call fetched,lua-language-server)" "$(call fetched,tsc)" "$(call fetched,eslint)"

# What the build and the lab need.
tools:
	@scripts/install-packages gcc libc6-dev iproute2 iputils-ping nftables util-linux

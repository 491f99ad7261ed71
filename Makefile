# Every cargo command takes --workspace, so that all of them share one build of the AWS SDK.
CARGO_FLAGS := --workspace --locked
TARGET := $(or $(CARGO_TARGET_DIR),target)
PROFILE ?= release
PYTHON_TOOLS := .tools/venv/bin
TOOLS := $(PYTHON_TOOLS)/.installed node_modules/.package-lock.json

DEPLOY_TOOLS := .tools/deploy/bin
DEPLOY_PYTHON = PATH="$(abspath $(DEPLOY_TOOLS)):$$PATH" $(DEPLOY_TOOLS)/python
# Without STAGE or ARCHITECTURE a stack keeps its own, and a new one gets production and x86_64.
STACK ?= countersign-$(or $(STAGE),production)
export SAM_CLI_TELEMETRY ?= 0
LAMBDA_BUILD = PATH="$(abspath $(DEPLOY_TOOLS)):$$PATH" cargo lambda build --release --locked
FUNCTIONS := otp-request otp-verify otp-worker hooks auth admin twilio-compat

.PHONY: dev test test-stack test-contract coverage lint generate backlogs simulate browser deploy smoke restart sam-build \
	dist test-terraform package test-install release-binaries symbol-binaries bench profile campaign launch-day broken-builds upgrade

## Run the service on this machine. Pass flags with ARGS="--port 4000 --data .data".
dev:
	cargo build $(CARGO_FLAGS) --bin countersign
	$(TARGET)/debug/countersign dev $(ARGS)

test: $(TOOLS) browser
	cargo build $(CARGO_FLAGS)
	cargo test $(CARGO_FLAGS) --config 'target."cfg(unix)".runner = "$(abspath tests/time_limits/for_cargo.py)"'
	$(MAKE) test-stack test-contract
	npx tsc --project clients
	node --test --test-timeout=900000 --test-concurrency=1 --test-reporter=spec clients/test/*.test.js tests/campaign/*.test.mjs

## Hold the template and the deployment tools against the binaries that are already built.
test-stack: $(PYTHON_TOOLS)/.installed $(DEPLOY_TOOLS)/.installed tests/stack/cdk/node_modules/.package-lock.json
	$(PYTHON_TOOLS)/python -m tests.time_limits.for_unittest discover --verbose --start-directory tests/stack --top-level-directory .

## The Terraform module, with `tofu` from the path. TOFU_PLUGINS may name a folder that holds its providers.
test-terraform: $(PYTHON_TOOLS)/.installed
	$(PYTHON_TOOLS)/python -m tests.time_limits.for_unittest --verbose tests.terraform.test_module

## Schemathesis, oversize bodies under a memory cap, the API against its baseline, and dependencies' licences.
test-contract: $(PYTHON_TOOLS)/.installed
	$(PYTHON_TOOLS)/python -m tests.time_limits.for_unittest discover --verbose --start-directory tests/contract --top-level-directory .

## Line coverage of the Rust, which must stay above 80 %.
coverage: $(TOOLS)
	tests/coverage/run

lint: $(TOOLS) $(DEPLOY_TOOLS)/.installed
	cargo fmt --all --check
	cargo clippy $(CARGO_FLAGS) --all-targets -- -D warnings
	$(PYTHON_TOOLS)/cfn-lint template.yaml
	$(PYTHON_TOOLS)/python -m deploy.template > .tools/pruned-template.json
	$(PYTHON_TOOLS)/cfn-lint --regions ALL_REGIONS --ignore-checks W2001 --template .tools/pruned-template.json
	SAM_CLI_TELEMETRY=0 AWS_EC2_METADATA_DISABLED=true $(DEPLOY_TOOLS)/sam validate --lint --region us-east-1
	$(PYTHON_TOOLS)/actionlint
	$(PYTHON_TOOLS)/ruff check .
	$(PYTHON_TOOLS)/ruff format --check .
	$(PYTHON_TOOLS)/mypy --config-file deploy/mypy.ini --package deploy
	npx biome ci --error-on-warnings

## Create or update the stack. Pass its parameters with PARAMETERS="EmailFrom=codes@example.com".
deploy: $(DEPLOY_TOOLS)/.installed
	cargo build $(CARGO_FLAGS) --bin countersign
	$(DEPLOY_PYTHON) -m deploy.provision --countersign $(TARGET)/debug/countersign $(STACK) \
		$(STAGE:%=Stage=%) $(ARCHITECTURE:%=Architecture=%) $(PARAMETERS)

## Ask each of the stack's functions for a reply. No message is sent.
smoke: $(DEPLOY_TOOLS)/.installed
	$(DEPLOY_PYTHON) -m deploy.smoke $(STACK)

## Make every function of the stack read its secrets again.
restart: $(DEPLOY_TOOLS)/.installed
	$(DEPLOY_PYTHON) -m deploy.restart $(STACK)

## One archive in dist/ that deploys without Rust. BINARIES may name a folder of NAME/bootstrap that is built already.
DIST_ARCHITECTURE = $(or $(ARCHITECTURE),x86_64)
DIST_BINARIES = $(TARGET)/dist-$(DIST_ARCHITECTURE)
DIST_BUILD = $(LAMBDA_BUILD) --target $(DIST_ARCHITECTURE:arm64=aarch64)-unknown-linux-gnu --lambda-dir $(DIST_BINARIES)
dist: $(DEPLOY_TOOLS)/.installed
ifndef BINARIES
	$(DIST_BUILD) $(FUNCTIONS:%=--bin %)
	$(DIST_BUILD) --bin countersign
endif
	$(DEPLOY_PYTHON) -m deploy.pack $(DIST_ARCHITECTURE) $(or $(BINARIES),$(DIST_BINARIES)) dist

sam-build: $(DEPLOY_TOOLS)/.installed
	$(DEPLOY_PYTHON) -m deploy.build $(or $(ARCHITECTURE),x86_64)

## The `countersign` command for this platform, as one file in a tarball.
package:
	cargo build $(CARGO_FLAGS) --profile $(PROFILE) --bin countersign
	tar -czf $(TARGET)/countersign.tar.gz -C $(TARGET)/$(PROFILE:dev=debug) countersign

## Install outside the checkout, from the package and from git, and try both.
test-install: package
	tests/install.sh $(TARGET)/countersign.tar.gz --profile $(PROFILE) --target-dir $(abspath $(TARGET))

# Two builds, so that the functions are as deployed: the emulator turns on more features of the crates they share.
release-binaries: $(DEPLOY_TOOLS)/.installed
	$(LAMBDA_BUILD) $(FUNCTIONS:%=--bin %) --bin bare-verify --bin bare-request
	$(LAMBDA_BUILD) --bin countersign

## Measure the release binaries, and rewrite the figures in docs/performance.md.
bench: release-binaries bench/node_modules/.package-lock.json
	node bench/run.mjs --binaries $(TARGET)/lambda $(ARGS)

symbol-binaries: release-binaries
	$(LAMBDA_BUILD) $(FUNCTIONS:%=--bin %) --lambda-dir $(TARGET)/symbols \
		--config profile.release.package.otp-request.strip=false --config profile.release.package.otp-verify.strip=false

## Sample otp-request and otp-verify with perf, and rewrite the profile in docs/performance.md.
profile: symbol-binaries bench/node_modules/.package-lock.json
	node bench/run.mjs --profile --binaries $(TARGET)/symbols --binaries $(TARGET)/lambda $(ARGS)

%/node_modules/.package-lock.json: %/package-lock.json
	npm ci --prefix $* --no-audit --no-fund

## 100,000 operations under faults, with a checker of their history. Pass flags with ARGS="--seed 2".
campaign: release-binaries
	node tests/campaign/run.mjs --binaries $(TARGET)/lambda $(ARGS)

## 200 people at once through 40 processes of each function. Fails if one is refused, or a write conflicts.
launch-day: release-binaries
	node tests/campaign/launch-day.mjs $(TARGET)/lambda

## Break each promise in a scratch copy of the last commit, and see the campaign's checker notice.
BROKEN = $(abspath $(TARGET))/broken
broken-builds:
	mkdir -p $(BROKEN)
	git archive --output $(BROKEN).tar HEAD
	tar -xmf $(BROKEN).tar -C $(BROKEN)
	node tests/campaign/broken-builds.mjs $(BROKEN)

## Upgrade from the last release under load, and roll back. That release is built in a scratch folder.
PREVIOUS_COMMIT ?= 93036ae
PREVIOUS = $(abspath $(TARGET))/previous-$(PREVIOUS_COMMIT)
upgrade:
	cargo build $(CARGO_FLAGS)
	mkdir -p $(PREVIOUS)
	git archive --output $(PREVIOUS).tar $(PREVIOUS_COMMIT)
	tar -xf $(PREVIOUS).tar -C $(PREVIOUS)
	cd $(PREVIOUS) && cargo build $(CARGO_FLAGS) --target-dir target
	node tests/campaign/upgrade.mjs --previous $(PREVIOUS)/target/debug --binaries $(TARGET)/debug $(ARGS)

## A large backlog of webhooks and a large erasure, through the worker's binary. Prints its sweeps and its memory.
backlogs:
	cargo build $(CARGO_FLAGS)
	cargo test $(CARGO_FLAGS) within_the_workers_memory -- --ignored --nocapture

simulate:
	SIMULATION_SEEDS=20 cargo test $(CARGO_FLAGS) simulation -- --include-ignored --nocapture

generate: $(TOOLS)
	cargo build $(CARGO_FLAGS) --bin countersign
	$(TARGET)/debug/countersign openapi > docs/openapi.json
	npm run --silent --workspace clients schema
	npm run --silent --workspace clients english > clients/src/form/english.ts
	npm run --silent --workspace clients bundle > functions/admin/assets/form.js
	npm run --silent --workspace clients script > functions/admin/assets/countersign.js

browser:
	@command -v $(or $(CHROMIUM),chromium) > /dev/null || \
		{ sudo=$$([ $$(id -u) = 0 ] || echo sudo); $$sudo apt-get update -qq && $$sudo apt-get install -y -qq chromium; }

$(PYTHON_TOOLS)/.installed: tests/peers/requirements.txt
	python3 -m venv .tools/venv
	$(PYTHON_TOOLS)/pip install --quiet --requirement $<
	touch $@

# Apart from the tests' tools, because the SAM CLI pins its own boto3 and cfn-lint.
$(DEPLOY_TOOLS)/.installed: deploy/requirements.txt deploy/build-requirements.txt
	python3 -m venv .tools/deploy
	$(DEPLOY_TOOLS)/pip install --quiet $(^:%=--requirement %)
	touch $@

node_modules/.package-lock.json: package-lock.json
	npm ci --no-audit --no-fund

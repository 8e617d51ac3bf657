# The front door. Everything but `generate` and `lint` needs root; docs/development.md has the details.
LAB := tests/lab
E2E := cargo test --locked -p vpws-tests --test

.PHONY: demo setup build image generate lint test test-unit test-lab test-cluster test-kernel soak bench fuzz lab-up cluster-up lab-down
.NOTPARALLEL:

demo: lab-up
	@$(LAB)/demo.sh

setup:
	@$(LAB)/setup.sh build

build: setup
	@$(LAB)/build.sh

image: build
	@$(LAB)/setup.sh cluster
	$(LAB)/image.sh product target/kube-vpws.tar

generate:
	cargo run --locked -q -p vpws-api --example generate
	$(LAB)/render.sh >manifests/install.yaml

lab-up: build
	@$(LAB)/setup.sh lab
	@$(LAB)/lab.sh plain

cluster-up: build
	@$(LAB)/setup.sh lab cluster
	@$(LAB)/lab.sh cluster

lab-down:
	@$(LAB)/lab.sh down

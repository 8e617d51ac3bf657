# `make image` builds the same image with no daemon.
FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends clang-19 libbpf-dev
WORKDIR /src
COPY . .
RUN tests/lab/build.sh

FROM scratch
COPY --from=build /src/target/bin/vpws-controller /src/target/bin/vpws-agent /src/target/bin/vpws-cni /bin/
ENV PATH=/bin
USER 65532:65532
CMD ["vpws-controller"]

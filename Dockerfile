ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM $RUST_IMAGE AS build
WORKDIR /source
# The dependencies alone first, so that their layer outlives a change to our code.
COPY Cargo.toml Cargo.lock ./
RUN mkdir -p src benches/scale && touch src/lib.rs benches/scale/main.rs && echo 'fn main() {}' >src/main.rs \
    && cargo build --release --locked && rm -r src
COPY . .
RUN touch src/lib.rs src/main.rs && cargo build --release --locked

FROM $RUNTIME_IMAGE
# Certificates for webhooks and mail, and Postgres's tools for `corkwatch backup` and `restore`.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates postgresql-client \
    && rm -r /var/lib/apt/lists/* \
    && useradd --system --uid 1300 --create-home --home-dir /var/lib/corkwatch corkwatch
COPY --from=build /source/target/release/corkwatch /usr/local/bin/
USER 1300
ENV CORKWATCH_LISTEN=0.0.0.0:8080 CORKWATCH_DATA_DIR=/var/lib/corkwatch
VOLUME /var/lib/corkwatch
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s CMD ["corkwatch", "health"]
ENTRYPOINT ["corkwatch"]
CMD ["serve"]

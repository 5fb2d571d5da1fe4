FROM rust:1-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# The certificates are for reaching Circle and SNS; curl is for the health check.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --create-home tieout
COPY --from=build /src/target/release/tieout /usr/local/bin/tieout
USER tieout
WORKDIR /home/tieout
ENV TIEOUT_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["tieout"]
CMD ["serve"]

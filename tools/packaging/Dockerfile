# From the top of the tree: docker build -f tools/packaging/Dockerfile -t nixie .
# With --target emulator, the image stands in for that of Microsoft's Service Bus emulator.

FROM debian:12-slim AS build
WORKDIR /source
# The lists come first, so that a change to the sources does not install the packages again.
COPY tools/dev/packages/build.txt tools/dev/packages/cluster.txt tools/dev/packages/deb.txt \
    tools/dev/packages/
RUN apt-get update \
    && grep -hv '^#' tools/dev/packages/*.txt \
    | xargs apt-get install -y --no-install-recommends cargo-web rustc-web
COPY . .
RUN tools/packaging/deb

FROM debian:12-slim AS installed
COPY --from=build /source/build/nixie_*.deb /tmp/
# The user has a fixed number, so that a volume outlives the image.
RUN groupadd --gid 5672 nixie \
    && useradd --uid 5672 --gid nixie --home-dir /var/lib/nixie --shell /usr/sbin/nologin nixie \
    && apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl /tmp/nixie_*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/nixie_*.deb
USER 5672:5672

# No volume and no NIXIE_DATA: like the emulator, it starts empty every time.
FROM installed AS emulator
WORKDIR /ServiceBus_Emulator/ConfigFiles
ENV NIXIE_CONNECTION_STRING="Endpoint=sb://127.0.0.1;SharedAccessKeyName=RootManageSharedAccessKey;SharedAccessKey=SAS_KEY_VALUE;UseDevelopmentEmulator=true"
EXPOSE 5672 5300
HEALTHCHECK --interval=2s --timeout=5s --start-period=30s \
    CMD curl --fail --silent --show-error --noproxy '*' "http://127.0.0.1:${EMULATOR_HTTP_PORT:-5300}/health"
ENTRYPOINT ["nixie", "serve", "--emulator"]

# The last stage is what a build with no target makes.
FROM installed
ENV NIXIE_DATA=/var/lib/nixie
VOLUME /var/lib/nixie
EXPOSE 5672
ENTRYPOINT ["nixie"]
CMD ["serve", "--listen", ":5672"]

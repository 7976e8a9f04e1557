# From the top of the tree: docker build -f tools/packaging/Dockerfile -t nixie .

FROM debian:12-slim AS build
WORKDIR /source
# The lists come first, so that a change to the sources does not install the packages again.
COPY tools/dev/packages/build.txt tools/dev/packages/deb.txt tools/dev/packages/
RUN apt-get update \
    && grep -hv '^#' tools/dev/packages/*.txt | xargs apt-get install -y --no-install-recommends
COPY . .
RUN tools/packaging/deb

FROM debian:12-slim
COPY --from=build /source/build/nixie_*.deb /tmp/
# The user has a fixed number, so that a volume outlives the image.
RUN groupadd --gid 5672 nixie \
    && useradd --uid 5672 --gid nixie --home-dir /var/lib/nixie --shell /usr/sbin/nologin nixie \
    && apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates /tmp/nixie_*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/nixie_*.deb
USER 5672:5672
ENV NIXIE_DATA=/var/lib/nixie
VOLUME /var/lib/nixie
EXPOSE 5672
ENTRYPOINT ["nixie"]
CMD ["serve", "--listen", ":5672"]

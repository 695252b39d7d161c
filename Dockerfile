# Any Debian from 12 on, for amd64 or aarch64.
ARG BASE=debian:13-slim

FROM $BASE AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY . /source
RUN python3 -m venv /opt/p1relay \
    && /opt/p1relay/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[pi]"

FROM python
COPY --from=build /opt/p1relay /opt/p1relay
# 1000 is the first user of most hosts, who can then edit a mounted configuration.
RUN useradd --uid 1000 --groups dialout --no-create-home p1relay \
    && install -d -o p1relay -g p1relay -m 700 /etc/p1relay /var/lib/p1relay
ENV PATH=/opt/p1relay/bin:$PATH \
    P1RELAY_CONFIG=/etc/p1relay/config.toml \
    P1RELAY_HEALTH_FILE=/dev/shm/p1relay-healthy
USER 1000
VOLUME /var/lib/p1relay
# The gateway touches the file every few seconds while readings get through.
HEALTHCHECK --start-period=3m CMD find "$P1RELAY_HEALTH_FILE" -mmin -1 | grep -q .
ENTRYPOINT ["p1relay"]
CMD ["gateway"]

# The Supervisor builds this folder. The app runs as root, since only root can read its options.
ARG BASE=debian:13-slim
FROM $BASE

RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/*
COPY requirements.txt /app/
RUN python3 -m venv /opt/p1relay \
    && /opt/p1relay/bin/pip install --no-cache-dir --requirement /app/requirements.txt
COPY . /app
ENV PATH=/opt/p1relay/bin:$PATH
CMD ["sh", "/app/run.sh"]

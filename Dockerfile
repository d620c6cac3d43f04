FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY config config
COPY migrations migrations
COPY src src
# Comma-separated: ner finds people and places, nats publishes events.
ARG EXTRAS=""
# pip reads this one itself. PyTorch's CPU index saves gigabytes of CUDA libraries.
ARG PIP_EXTRA_INDEX_URL=""
RUN python -m venv /opt/pdp \
    && /opt/pdp/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim
# The embedded Postgres needs its user to have a name.
RUN groupadd --gid 10001 pdp \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /var/lib/pdp pdp \
    && install -d -o pdp -g pdp -m 0700 /var/lib/pdp
COPY --from=build /opt/pdp /opt/pdp
ENV PATH=/opt/pdp/bin:$PATH PDP_DATA_DIR=/var/lib/pdp HF_HOME=/var/lib/pdp/models PYTHONUNBUFFERED=1
# `pdp serve` reads ./config.yaml if there is one.
WORKDIR /app
# A number, so that Kubernetes can check runAsNonRoot.
USER 10001:10001
VOLUME /var/lib/pdp
EXPOSE 7012
# http.client, because the image has no curl and urllib would obey HTTP_PROXY.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 7012, timeout=3); c.request('GET', '/ready'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["pdp", "serve", "--host", "0.0.0.0"]

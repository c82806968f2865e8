# From the root of the repository: docker build -f deploy/Dockerfile -t meltwatch .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY monitor monitor
COPY dashboard dashboard
COPY simulator simulator
RUN python -m venv /opt/meltwatch && /opt/meltwatch/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home meltwatch && install -d -o meltwatch -m 700 /var/lib/meltwatch
COPY --from=build /opt/meltwatch /opt/meltwatch
ENV PATH=/opt/meltwatch/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
USER 10001
WORKDIR /var/lib/meltwatch
VOLUME /var/lib/meltwatch
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8050/healthz', timeout=10)"]
ENTRYPOINT ["meltwatch"]
CMD ["serve", "--config", "/etc/meltwatch/meltwatch.toml"]

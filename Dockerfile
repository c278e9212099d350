FROM python:3.13-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/tec \
    && /opt/tec/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.13-slim
RUN useradd --uid 10001 --create-home tec && install -d -o tec /data
COPY --from=build /opt/tec /opt/tec
# The service refuses this address until it is given TEC_API_KEY or TEC_ALLOW_NO_KEY.
ENV PATH="/opt/tec/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    TEC_DATA_DIR=/data \
    TEC_HOST=0.0.0.0
USER 10001
WORKDIR /home/tec
EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["tec"]
CMD ["serve"]

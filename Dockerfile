FROM python:3.11-slim AS build
RUN python -m venv /app
COPY . /source
# `--build-arg EXTRAS=dask,embed` adds what `text_model` needs.
ARG EXTRAS=dask
RUN /app/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[$EXTRAS]"

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 whyrec && install -d -o whyrec /data
COPY --from=build /app /app
# Kernels are compiled for the CPU that runs them, so their cache lives with the data and not in the image.
ENV PATH=/app/bin:$PATH WHYREC_DATA_DIR=/data NUMBA_CACHE_DIR=/data/kernels HF_HOME=/data/models
USER whyrec
WORKDIR /home/whyrec
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=7)"]
CMD ["whyrec", "serve", "--host", "0.0.0.0", "--port", "8000"]

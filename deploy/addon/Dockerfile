ARG BASE=python:3.11-slim
FROM $BASE
COPY source /source
RUN python3 -m venv /opt/peakhold \
    && cd /source && /opt/peakhold/bin/pip install --no-cache-dir -c constraints.txt ".[powerwall,sunspec]" \
    && rm -r /source
COPY start.py /start.py
ENV OPENBLAS_NUM_THREADS=1
CMD ["/opt/peakhold/bin/python", "/start.py"]

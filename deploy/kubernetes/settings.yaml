# Logins go in a Secret of the same name: CITESTREAM_KAFKA_SASL_PASSWORD, CITESTREAM_CROSSREF_TOKEN.
apiVersion: v1
kind: ConfigMap
metadata:
  name: citestream
data:
  CITESTREAM_BROKER: kafka:9092
  CITESTREAM_PARTITIONS: "32"
  CITESTREAM_METRICS_PORT: "9100"
  CITESTREAM_METRICS_HOST: 0.0.0.0
  CITESTREAM_LOG_FORMAT: json
---
apiVersion: v1
kind: Service
metadata:
  name: citestream
spec:
  clusterIP: None
  selector: {app: citestream}
  ports: [{name: metrics, port: 9100}]

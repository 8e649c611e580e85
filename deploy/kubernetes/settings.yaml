# Every worker must have the same settings and definitions. Passwords go in the Secret named indexd.
apiVersion: v1
kind: ConfigMap
metadata:
  name: indexd
data:
  INDEXD_REDIS: redis://redis:6379
  INDEXD_KAFKA: kafka:9092
  INDEXD_SHARDS: "8"

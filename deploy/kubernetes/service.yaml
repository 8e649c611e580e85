apiVersion: v1
kind: Service
metadata:
  name: indexd
spec:
  selector: {app.kubernetes.io/name: indexd}
  sessionAffinity: ClientIP  # each worker has the live ticks of its own indices only
  publishNotReadyAddresses: true  # in an outage no worker is ready, and that is when the status page is needed
  ports:
    - {name: http, port: 8650, targetPort: http}

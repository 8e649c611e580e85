apiVersion: v1
kind: Service
metadata:
  name: indexd
spec:
  selector: {app.kubernetes.io/name: indexd}
  sessionAffinity: ClientIP  # each worker has the live ticks of its own indices only
  ports:
    - {name: http, port: 8650, targetPort: http}

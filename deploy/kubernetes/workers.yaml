# The workers keep nothing on disk. Kafka's consumer group deals the shards out among them.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: indexd
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: indexd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: indexd}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8650"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would be INDEXD_* variables
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: indexd}
      containers:
        - name: indexd
          image: indexd
          args: [run]
          envFrom:
            - configMapRef: {name: indexd}
            - secretRef: {name: indexd, optional: true}
          ports:
            - {name: http, containerPort: 8650}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # An upgrade, `verify` and `explain` keep a long history's months in a temporary file.
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: indexd}

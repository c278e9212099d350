# The API as a Deployment, and the scorer and nightly predictions as CronJobs, beside a Redis of your own.
#
#   docker build -t tec-recommender:0.1.0 .    # and push it where the cluster can pull it
#   docker build -t tec-recommender:0.1.0-lab --target lab .    # likewise, for tec-predict
#   kubectl create secret generic tec --from-literal=TEC_REDIS_URL=... --from-literal=TEC_API_KEY=...
#   kubectl apply -f deploy/kubernetes.yml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tec-api
spec:
  replicas: 2
  selector:
    matchLabels: { app: tec-api }
  template:
    metadata:
      labels: { app: tec-api }
    spec:
      # Otherwise the Service below would add variables whose names start with TEC_.
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true }
      containers:
        - name: api
          image: tec-recommender:0.1.0
          args: [serve]
          envFrom: [{ secretRef: { name: tec } }]
          ports: [{ name: http, containerPort: 8000 }]
          resources:
            requests: { cpu: "1", memory: 256Mi }
            limits: { memory: 1Gi }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 2
          lifecycle:
            # Requests keep coming for a moment after a pod is told to stop.
            preStop: { exec: { command: [sleep, "5"] } }
---
apiVersion: v1
kind: Service
metadata:
  name: tec-api
spec:
  selector: { app: tec-api }
  ports: [{ port: 80, targetPort: http }]
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tec-scorer
spec:
  # It closes only what is due, so the runs after the hour's first are its retries.
  schedule: "*/10 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 1800
      backoffLimit: 0
      template:
        metadata:
          labels: { uses: tec-archive }
        spec:
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - labelSelector: { matchLabels: { uses: tec-archive } }
                  topologyKey: kubernetes.io/hostname
          enableServiceLinks: false
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, fsGroup: 10001 }
          containers:
            - name: scorer
              image: tec-recommender:0.1.0
              args: [score, --once]
              envFrom: [{ secretRef: { name: tec } }]
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 2Gi }
              volumeMounts: [{ name: archive, mountPath: /data }]
          volumes:
            - name: archive
              persistentVolumeClaim: { claimName: tec-archive }
---
# Predicts from the archive's favorites, bookings and impressions, and loads the result.
# Delete this job if your own model supplies the candidates, because it would replace them.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tec-predict
spec:
  schedule: "33 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 3600
      backoffLimit: 1
      template:
        # The scorer's pods have this label too. It keeps both on one node, as the volume requires.
        metadata:
          labels: { uses: tec-archive }
        spec:
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - labelSelector: { matchLabels: { uses: tec-archive } }
                  topologyKey: kubernetes.io/hostname
          enableServiceLinks: false
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, fsGroup: 10001 }
          # The import runs only if the prediction succeeds. Otherwise the last candidates stay.
          initContainers:
            - name: predict
              image: tec-recommender:0.1.0-lab
              args: [predict, /data/archive, --out, /out/candidates.parquet]
              resources:
                requests: { cpu: "2", memory: 4Gi }
                limits: { memory: 6Gi }
              volumeMounts:
                - { name: archive, mountPath: /data, readOnly: true }
                - { name: out, mountPath: /out }
          containers:
            - name: import
              image: tec-recommender:0.1.0
              args: [import, candidates, /out/candidates.parquet]
              envFrom: [{ secretRef: { name: tec } }]
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 2Gi }
              volumeMounts: [{ name: out, mountPath: /out, readOnly: true }]
          volumes:
            - name: archive
              persistentVolumeClaim: { claimName: tec-archive }
            - name: out
              emptyDir: {}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tec-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 50Gi }

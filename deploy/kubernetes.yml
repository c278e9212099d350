# The API and sync as Deployments, and the scorer, backups and optional predictions as CronJobs.
# Bring your own Redis and your own bucket.
#
#   docker build -t tec-recommender:0.3.0 .    # and push it where the cluster can pull it
#   docker build -t tec-recommender:0.3.0-lab --target lab .    # only if you turn on tec-predict
#   kubectl create secret generic tec --from-literal=TEC_REDIS_URL=... --from-literal=TEC_API_KEY=... \
#     --from-literal=DATABASE_URL=... --from-literal=BUCKET_URL=s3://BUCKET/tec \
#     --from-literal=AWS_REGION=... --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl create configmap tec-sync --from-file=sync.toml
#   kubectl apply -f deploy/kubernetes.yml
#
# Without a Redis URL, each pod would start an empty Redis of its own. So every `env` below names the
# secret's key, which stops the pod if the key is missing, and adds a space, which stops it if the
# value is empty: tec trims a URL, and refuses one that is only white space.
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
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: api
          image: tec-recommender:0.3.0
          args: [serve]
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          envFrom: [{ secretRef: { name: tec } }]
          env:
            - { name: REDIS_URL, valueFrom: { secretKeyRef: { name: tec, key: TEC_REDIS_URL } } }
            - { name: TEC_REDIS_URL, value: "$(REDIS_URL) " }
          ports: [{ name: http, containerPort: 8000 }]
          resources:
            requests: { cpu: "1", memory: 320Mi }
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
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tec-sync
spec:
  replicas: 1
  selector:
    matchLabels: { app: tec-sync }
  template:
    metadata:
      labels: { app: tec-sync }
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        # It has no probe. The alert TecFeedFailing reports a run that fails or hangs.
        - name: sync
          image: tec-recommender:0.3.0
          args: [sync, /sync/sync.toml, --every, 5m]
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          envFrom: [{ secretRef: { name: tec } }]
          env:
            - { name: REDIS_URL, valueFrom: { secretKeyRef: { name: tec, key: TEC_REDIS_URL } } }
            - { name: TEC_REDIS_URL, value: "$(REDIS_URL) " }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          volumeMounts: [{ name: file, mountPath: /sync, readOnly: true }]
      volumes:
        - name: file
          configMap: { name: tec-sync }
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
        spec:
          enableServiceLinks: false
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: scorer
              image: tec-recommender:0.3.0
              args: [score, --once]
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
              envFrom: [{ secretRef: { name: tec } }]
              env:
                - { name: REDIS_URL, valueFrom: { secretKeyRef: { name: tec, key: TEC_REDIS_URL } } }
                - { name: TEC_REDIS_URL, value: "$(REDIS_URL) " }
                - { name: BUCKET_URL, valueFrom: { secretKeyRef: { name: tec, key: BUCKET_URL } } }
                - { name: TEC_ARCHIVE_DIR, value: "$(BUCKET_URL)/archive" }
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 2Gi }
---
# Each backup replaces the last one. Turn on the bucket's versioning to keep earlier ones.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tec-backup
spec:
  schedule: "15 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 1800
      backoffLimit: 1
      template:
        spec:
          enableServiceLinks: false
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: backup
              image: tec-recommender:0.3.0
              args: [backup, "$(BUCKET_URL)/tec.backup"]
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
              envFrom: [{ secretRef: { name: tec } }]
              env:
                - { name: REDIS_URL, valueFrom: { secretKeyRef: { name: tec, key: TEC_REDIS_URL } } }
                - { name: TEC_REDIS_URL, value: "$(REDIS_URL) " }
                - { name: BUCKET_URL, valueFrom: { secretKeyRef: { name: tec, key: BUCKET_URL } } }
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 2Gi }
---
# Predicts from the archive's favorites, bookings and impressions, and loads the result.
# It is suspended, because its candidates would replace your own model's, or the live ranking.
# docs/how-to/predict.md says when to turn it on.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tec-predict
spec:
  suspend: true
  schedule: "33 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 3600
      backoffLimit: 1
      template:
        spec:
          enableServiceLinks: false
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            seccompProfile: { type: RuntimeDefault }
          # The import runs only if the prediction succeeds. Otherwise the last candidates stay.
          initContainers:
            - name: predict
              image: tec-recommender:0.3.0-lab
              args: [predict, --out, "$(BUCKET_URL)/candidates.parquet"]
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
              envFrom: [{ secretRef: { name: tec } }]
              env:
                - { name: BUCKET_URL, valueFrom: { secretKeyRef: { name: tec, key: BUCKET_URL } } }
                - { name: TEC_ARCHIVE_DIR, value: "$(BUCKET_URL)/archive" }
              resources:
                requests: { cpu: "2", memory: 4Gi }
                limits: { memory: 6Gi }
          containers:
            - name: import
              image: tec-recommender:0.3.0
              args: [import, candidates, "$(BUCKET_URL)/candidates.parquet"]
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
              envFrom: [{ secretRef: { name: tec } }]
              env:
                - { name: REDIS_URL, valueFrom: { secretKeyRef: { name: tec, key: TEC_REDIS_URL } } }
                - { name: TEC_REDIS_URL, value: "$(REDIS_URL) " }
                - { name: BUCKET_URL, valueFrom: { secretKeyRef: { name: tec, key: BUCKET_URL } } }
              resources:
                requests: { cpu: "1", memory: 1Gi }
                limits: { memory: 2Gi }

# The page and the outputs come from the volume of the sink in their pod. So each replica is a
# consumer group of its own, and builds the whole index.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: citestream-sink
spec:
  serviceName: citestream
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: citestream, service: sink}
  template:
    metadata:
      labels: {app: citestream, service: sink}
    spec:
      enableServiceLinks: false  # they would set CITESTREAM_* variables
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      containers:
        - name: sink
          image: citestream
          args:
            - sink
            - --state=/state
            - --group=$(POD_NAME)
            - --feed-keep=100
            - --export-every=86400
            - --temp-dir=/output/.scratch
            - --output-crossref=/output/crossref.jsonl.zst
            - --output-datacite=/output/datacite.jsonl.zst
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
          envFrom:
            - configMapRef: {name: citestream}
            - secretRef: {name: citestream, optional: true}
          ports: [{name: metrics, containerPort: 9100}]
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: output, mountPath: /output}
        - name: web
          image: citestream
          args: [serve, --state, /state, --host, 0.0.0.0, --port, "8080"]
          ports: [{name: web, containerPort: 8080}]
          livenessProbe:
            httpGet: {path: /healthz, port: web}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: web}
            timeoutSeconds: 10
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: state, mountPath: /state, readOnly: true}]
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Ti}
    - metadata: {name: output}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 3Ti}
---
apiVersion: v1
kind: Service
metadata:
  name: citestream-web
spec:
  selector: {app: citestream, service: sink}
  sessionAffinity: ClientIP  # each replica counts the lines of its own feed
  ports: [{port: 8080, targetPort: web}]

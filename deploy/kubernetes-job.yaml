# Four generators as one run. Build the image from the Dockerfile, push it where the cluster can pull it, and
# name your own target. The report is in the log of the pod with index 0:
#   kubectl logs -l batch.kubernetes.io/job-name=skewer,batch.kubernetes.io/job-completion-index=0 --tail=-1
apiVersion: batch/v1
kind: Job
metadata:
  name: skewer
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  # A pod that started again would find the others gone on.
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      initContainers:
        - name: await-rendezvous
          image: redis:7
          command: ["sh", "-c", "until redis-cli -h skewer-rendezvous ping; do sleep 1; done"]
      containers:
        - name: skewer
          image: skewer:latest
          imagePullPolicy: IfNotPresent
          args:
            - run
            - redis://cache:6379
            - --keys=10M
            - --rate=400k
            - --duration=1m
            - --threads=2
            - --rendezvous=redis://skewer-rendezvous:6379
            - --rendezvous-timeout=5m
            - --job=$(JOB_UID)
          env:
            # Kubernetes sets JOB_COMPLETION_INDEX, but not the count. Keep this equal to completions.
            - name: SKEWER_SHARDS
              value: "4"
            # Without --job the name comes from the pod's host name, which hostNetwork replaces with the node's
            # and a Job in another namespace may share.
            - name: JOB_UID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['batch.kubernetes.io/controller-uid']
          resources:
            # No CPU limit: throttling would show up as latency.
            requests:
              cpu: "3"
              memory: 256Mi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: skewer-rendezvous
spec:
  selector:
    matchLabels:
      app: skewer-rendezvous
  template:
    metadata:
      labels:
        app: skewer-rendezvous
    spec:
      containers:
        - name: redis
          image: redis:7
          args: ["--save", ""]
---
apiVersion: v1
kind: Service
metadata:
  name: skewer-rendezvous
spec:
  selector:
    app: skewer-rendezvous
  ports:
    - port: 6379

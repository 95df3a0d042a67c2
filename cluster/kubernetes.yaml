# Needs: an image with `overground[s3]` installed (replace IMAGE), a secret `overground-s3` with the AWS_
# variables and OVERGROUND_CACHE=s3://..., and a config map `overground-study` that holds study.toml.
# The scheduler runs any code sent to it, so the policy at the end lets only these pods reach it.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: Pod
    metadata: {name: overground-scheduler, labels: {app: overground, role: scheduler}}
    spec:
      containers:
        - name: scheduler
          image: IMAGE
          command: [dask, scheduler, --host, 0.0.0.0, --dashboard-address, "127.0.0.1:8787"]
  - apiVersion: v1
    kind: Service
    metadata: {name: overground-scheduler}
    spec:
      selector: {app: overground, role: scheduler}
      ports: [{port: 8786}]
  - apiVersion: apps/v1
    kind: Deployment
    metadata: {name: overground-workers}
    spec:
      replicas: 16
      selector: {matchLabels: {app: overground, role: worker}}
      template:
        metadata: {labels: {app: overground, role: worker}}
        spec:
          containers:
            - name: worker
              image: IMAGE
              command: [dask, worker, "overground-scheduler:8786", --nthreads, "1", --memory-limit, 2GiB,
                        --dashboard-address, "127.0.0.1:0"]
              envFrom: [{secretRef: {name: overground-s3}}]
              resources: {limits: {cpu: "1", memory: 2Gi}}
  - apiVersion: batch/v1
    kind: Job
    metadata: {name: overground-client}
    spec:
      template:
        metadata: {labels: {app: overground, role: client}}
        spec:
          restartPolicy: OnFailure  # the same command resumes
          containers:
            - name: client
              image: IMAGE
              command: [overground, sweep, /study/study.toml, -o, "s3://BUCKET/result.zarr",
                        --scheduler, "tcp://overground-scheduler:8786"]
              envFrom: [{secretRef: {name: overground-s3}}]
              volumeMounts: [{name: study, mountPath: /study}]
          volumes: [{name: study, configMap: {name: overground-study}}]
  - apiVersion: networking.k8s.io/v1
    kind: NetworkPolicy
    metadata: {name: overground}
    spec:
      podSelector: {matchLabels: {app: overground}}
      ingress: [{from: [{podSelector: {matchLabels: {app: overground}}}]}]

# Optional, because the operator cannot speak TLS: it scales through the scheduler's plain HTTP
# API. That API lists and retires workers. It runs no code and shows no data.
#
# The NetworkPolicy admits the operator to it (port 8787) from the namespace dask-operator: change
# that name if yours differs. If your network plugin does not enforce policies, any pod can retire
# workers. Lowering `replicas` by hand needs this API too. If you add this file to a running
# cluster, restart the scheduler's pod and resume its jobs.
apiVersion: v1
kind: ConfigMap
metadata:
  name: cwfa-autoscaling
data:
  HTTP_ADDRESS: 0.0.0.0:8787
  # The API alone, without the default pages of logs and tasks or the proxy.
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: '["distributed.http.scheduler.api"]'
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cwfa-autoscaling
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: cwfa
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {port: 8787, protocol: TCP}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: cwfa
spec:
  cluster: cwfa
  minimum: 1  # a submission checks the store from a worker
  maximum: 16

apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, workers.yaml, service.yaml]
images:
  - name: indexd
    newName: registry.example.com/indexd
    newTag: 0.2.0

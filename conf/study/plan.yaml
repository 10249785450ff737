name: plan

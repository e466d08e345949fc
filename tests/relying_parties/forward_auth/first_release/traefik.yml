http:
  middlewares:
    kith:
      forwardAuth:
        address: https://idp.example.com/forward-auth
        authResponseHeaders: [X-User-Sub, X-User-Name, X-User-Email, X-User-Groups]
  routers:
    wiki:
      rule: Host(`wiki.example.com`)
      middlewares: [kith]
      service: wiki
  services:
    wiki:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000

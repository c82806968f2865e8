# Mosquitto, the monitor and Caddy. See docs/deployment.md for what goes into secrets/.
name: meltwatch

# On the host's network the same files serve as without Docker, and the login limit sees real addresses.
x-service: &service
  network_mode: host
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: { driver: local }

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./mosquitto.acl:/etc/mosquitto/mosquitto.acl:ro
      - ./secrets/passwords:/etc/mosquitto/passwords:ro
      - ./secrets/certs:/etc/mosquitto/certs:ro
      # The image hands /mosquitto/data to its own user, and the configuration writes to /var/lib/mosquitto.
      - queue:/mosquitto/data
      - queue:/var/lib/mosquitto
    stop_grace_period: 60s

  monitor:
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile }
    depends_on: [mosquitto]
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    env_file: [{ path: secrets/secrets.env, required: false }]
    volumes:
      - ./meltwatch.toml:/etc/meltwatch/meltwatch.toml:ro
      - ./secrets/broker-password:/etc/meltwatch/broker-password:ro
      - data:/var/lib/meltwatch
    stop_grace_period: 60s

  caddy:
    <<: *service
    image: caddy:2
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    environment:
      MELTWATCH_SITE: ${MELTWATCH_SITE:?Set it to the host name in public_url}
      MELTWATCH_TLS: ${MELTWATCH_TLS:-internal}
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

volumes:
  queue:
  data:
  certificates:

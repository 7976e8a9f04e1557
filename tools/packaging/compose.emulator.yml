# nixie in place of Microsoft's Service Bus emulator, with no SQL Server beside it:
#
#   CONFIG_PATH=$PWD/Config.json docker compose -f tools/packaging/compose.emulator.yml up --wait
#
# Its key is well known, so the ports are published to this machine only.
services:
  servicebus:
    image: nixie-emulator
    build:
      context: ../..
      dockerfile: tools/packaging/Dockerfile
      target: emulator
    ports:
      - "127.0.0.1:5672:5672"
      - "127.0.0.1:5300:5300"
    volumes:
      - "${CONFIG_PATH:?give the absolute path of a Config.json}:/ServiceBus_Emulator/ConfigFiles/Config.json:ro"

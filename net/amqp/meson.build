# Frames and performatives, which clients can use without the engine.
amqp_wire_library = static_library('amqp_wire',
  'wire/decode.c',
  'wire/encode.c',
  'wire/frame.c',
  'wire/state.c',
  dependencies: message)
amqp_wire = declare_dependency(link_with: amqp_wire_library, dependencies: message)

amqp = declare_dependency(dependencies: [amqp_wire, auth])

azure_sources = files(
  'admin.c',
  'atom.c',
  'azure.c',
  'call.c',
  'entity_xml.c',
  'rest.c',
  'rest_message.c',
  'rest_message_in.c',
  'rest_message_out.c',
  'rule_value.c',
  'rule_xml.c',
  'xml.c')

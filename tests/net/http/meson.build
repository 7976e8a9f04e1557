
test('openapi', executable('openapi_test', 'openapi_test.c', dependencies: [http, criterion]))

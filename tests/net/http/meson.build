
test('openapi', executable('openapi_test', 'openapi_test.c', dependencies: [http, criterion]))
test('history', executable('history_test', 'history_test.c', dependencies: [http, criterion]))

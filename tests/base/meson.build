test('iso8601', executable('iso8601_test', 'iso8601_test.c', dependencies: [base, criterion]))

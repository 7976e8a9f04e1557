test('filter', executable('filter-test', 'jms_test.c', 'rule_test.c', 'sql_test.c',
  dependencies: [filter, samples, criterion]))

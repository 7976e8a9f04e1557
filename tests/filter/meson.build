test('filter', executable('filter-test', 'rule_test.c', 'sql_test.c',
  dependencies: [filter, samples, criterion]))

executable('grouping', 'grouping.c', dependencies: broker)

executable('footprint', 'client.c', 'footprint.c', dependencies: [libnixie, base])

subdir('limits')
subdir('micro')

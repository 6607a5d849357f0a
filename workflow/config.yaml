# The defaults. Override them with --config key=value, or with --configfile mine.yaml.
studies: null # a list; null is every study, swiss and pm10
methods: null # a list; null is every method
replicates: null # per study; null is the published count
batch_size: 100 # replicates per job, which changes no result
plugins: [] # Python files that define more methods
venice: null # a folder with the Venice data

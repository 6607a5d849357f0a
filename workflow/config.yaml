# The defaults. Override them with --config key=value, or with --configfile mine.yaml.
studies: null # a list; null is every study, swiss and pm10
methods: null # a list; null is every method but the opt-in ones
also: [] # methods to add to those, such as mgcv_soap
replicates: null # per study, or for some as {holed: 20}; null is the published count
batch_size: 100 # replicates per job, which changes no result
time_limit: 600 # seconds for one fit and its predictions
plugins: [] # Python files that define more methods and studies
venice: null # a folder with the Venice data
profiles: null # a folder with the radiosonde data

# The defaults. Override them with --config key=value, or with --configfile mine.yaml.
preset: null # quick, for a first run; it fills in the next three where they are null
studies: null # a list of names or globs; null is every study and data set but the opt-in ones
methods: null # likewise
replicates: null # per study, or for some as {holed: 20}; null is the published count
also: [] # methods to add to those, such as mgcv_soap
parameters: {} # values to sweep, as {cshape: {n_sites: [50, 200]}}
datasets: [] # folders that hold data sets of your own
folds: null # of each task on a data set; null is the set's own count, by default 5
batch_size: 100 # replicates per job, which changes no result
time_limit: 600 # seconds for one fit and its predictions
plugins: [] # Python files that define more methods and studies
venice: null # a folder with the Venice data
profiles: null # a folder with the radiosonde data

Model status
Optimal

# Primal solution values
Feasible
Objective 7.0744743961353
# Columns -8 sparse
x(0,clear,cruise) 0.0913273521969 1
x(0,clear,race) 0.9086726478031 2
x(1,clear,race) 0.6091327352197 5
x(1,traffic,crawl) 0.3890499194847 6
x(2,clear,race) 0.4821946169772 11
x(2,traffic,crawl) 0.5147697722567 12
x(1,crashed,stay) 0.0018173452956 15
x(2,crashed,stay) 0.003035610766 16

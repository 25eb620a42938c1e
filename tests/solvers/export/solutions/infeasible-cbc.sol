Infeasible - objective value -5.28000000
      0 x(0,clear,crawl)                    0                       1
      1 x(0,clear,cruise)                   1                       0
      2 x(0,clear,race)                     0                 -0.8494
      3 x(1,clear,crawl)                    0                       1
      4 x(1,clear,cruise)                 0.7                       0
      5 x(1,clear,race)                     0                  -0.892
      6 x(1,traffic,crawl)                0.3                       0
      7 x(1,traffic,cruise)                 0                  -1.085
      8 x(1,traffic,overtake)               0                   -2.55
      9 x(1,crashed,stay)                   0                       0
     10 x(2,clear,crawl)                    0                       1
     11 x(2,clear,cruise)                0.58                       0
     12 x(2,clear,race)                     0                  -0.994
     13 x(2,traffic,crawl)               0.42                       0
     14 x(2,traffic,cruise)                 0                   -0.99
     15 x(2,traffic,overtake)               0                   -1.91
     16 x(2,crashed,stay)                   0                       0

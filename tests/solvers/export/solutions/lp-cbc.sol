Optimal - objective value -7.07447440
      0 x(0,clear,crawl)                    0                       1
      1 x(0,clear,cruise)         0.091327352          -3.3306691e-16
      2 x(0,clear,race)            0.90867265          -4.4408921e-16
      3 x(1,clear,crawl)                    0               1.0371304
      4 x(1,clear,cruise)                   0             0.037130435
      5 x(1,clear,race)            0.60913274           9.9920072e-16
      6 x(1,traffic,crawl)         0.38904992           -2.220446e-16
      7 x(1,traffic,cruise)                 0              0.99806763
      8 x(1,traffic,overtake)               0               9.9375845
      9 x(1,crashed,stay)        0.0018173453                       0
     10 x(2,clear,crawl)                    0               1.1545894
     11 x(2,clear,cruise)                   0              0.15458937
     12 x(2,clear,race)            0.48219462           -2.220446e-16
     13 x(2,traffic,crawl)         0.51476977                       0
     14 x(2,traffic,cruise)                 0               1.1085266
     15 x(2,traffic,overtake)               0               10.681159
     16 x(2,crashed,stay)        0.0030356108                       0

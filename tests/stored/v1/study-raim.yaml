version: 1
ionosphere:
  solar_year: 2.75
  seasons: [{name: storm, two_sigma_m: 1.85, probability: 1}]
more_stations: [[39.74, -86.28]]
